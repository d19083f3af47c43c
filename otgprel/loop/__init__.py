"""The one loop that every algorithm runs in: settings, ask and tell, budget and replay."""
