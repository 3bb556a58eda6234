"""The decoder in integer arithmetic, for an FPGA or a microcontroller."""
