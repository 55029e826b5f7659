# A site read from arrays: site=file site.path=X.npz
defaults: [file_schema]
