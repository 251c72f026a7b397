"""Sample the forces and boundary data that users give on a grid."""
