"""The way in: options become a request, and a judgement becomes sentences."""
