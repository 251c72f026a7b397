"""What acts on a body: the forces and boundary data that users give, sampled on a grid."""
