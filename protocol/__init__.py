"""What every party agrees on: games, solutions, rules, messages and sockets."""
