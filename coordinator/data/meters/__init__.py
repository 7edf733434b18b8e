"""From a member's meters to its quantity in each tick."""
