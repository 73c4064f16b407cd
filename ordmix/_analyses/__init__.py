"""A folder for each analysis, with its computation, tables, wording and public class."""
