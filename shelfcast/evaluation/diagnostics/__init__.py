"""What is in a series, and what is wrong with its forecast. Smoothers here look ahead: never forecast with them."""
