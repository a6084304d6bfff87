"""What every public function shares: checked inputs, units, status and results."""
