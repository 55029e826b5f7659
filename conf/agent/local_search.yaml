# Hill climbing with no model: the plain baseline. See docs/learners.md.
defaults: [local_search_schema]
