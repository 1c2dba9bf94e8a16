"""Read the table: each column's role, the target, and what every coefficient stands for."""
