"""Words, numbers, tenors and dates as people write them, and what is wrong with them. It opens no file."""
