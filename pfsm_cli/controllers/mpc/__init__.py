"""The one MPC, of which the paper's controller is a named set of options."""
