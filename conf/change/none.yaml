# The site stays as it is.
defaults: [none_schema]
