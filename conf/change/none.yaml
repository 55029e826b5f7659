# The site stays as it is. There is nothing to set.
defaults: [none_schema]
