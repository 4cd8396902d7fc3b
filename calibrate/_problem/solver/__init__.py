"""The solver, its methods of descent, and the derivative of its optimum."""
