"""Standard Webhooks for clearings that have ended."""
