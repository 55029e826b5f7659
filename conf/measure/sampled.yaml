# The paper's Practical Operations: P readings with users muted, then Q with one transmitting.
defaults: [sampled_schema]
