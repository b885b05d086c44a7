"""What every layer needs: argument checks, array types, ranks and the plugin registry."""
