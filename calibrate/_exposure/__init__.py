"""What each counterparty may come to owe, and the cost of its default."""
