"""Reading and writing sequences, trees and tables."""
