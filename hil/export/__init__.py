"""Writing the integer decoder as C, Verilog and Python."""
