"""How true the quantities are, on simulated runs and beside other tools."""
