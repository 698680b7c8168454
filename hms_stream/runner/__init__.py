"""What files and Kafka share: named columns in, a model for each key, checkpoints."""
