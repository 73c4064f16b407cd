"""What every analysis uses: the labels of its tables, and the bases of its public class."""
