"""What the layers of many scenes and dates show: counts, and change."""
