"""Fits the proposal distributions of trees and parameters, and aims extra moves at slow clades."""
