"""From the user's file to coded answers, and back."""
