"""A market on this machine: a launcher, and a child process for the coordinator and each member."""
