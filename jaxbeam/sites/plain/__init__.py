"""Sites from users' own arrays: which variables hold the channels, along which axes."""
