"""Pictures of meshes, fields and histories."""
