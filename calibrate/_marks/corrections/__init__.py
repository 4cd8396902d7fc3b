"""What the marks add to the model: from the quotes, through a grid, to each option."""
