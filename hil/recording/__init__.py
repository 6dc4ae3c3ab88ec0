"""The recording on disk: its writer, its reader, and the migration of older versions."""
