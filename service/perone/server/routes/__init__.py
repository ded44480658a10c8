"""The routes. Most are plain functions, so FastAPI runs them off the event loop."""
