"""Files of samples: captures from instruments, and IQ recordings."""
