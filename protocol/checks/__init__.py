"""What peers, the coordinator and the audit share to tell a true figure from a false one."""
