//! The table of every flag of the six BLAST programs, and whether swoop supports, ignores or refuses it. The argument
//! parser and the help text both read it.

use swoop_core::internal::report::BlastProgram;

/// What swoop does with one of BLAST's flags.
#[derive(Clone, Copy, PartialEq)]
pub enum FlagSupport {
    /// The flag takes effect. The text is its line in `-help`.
    Supported(&'static str),
    /// The flag is accepted and has no effect: it steers only BLAST's heuristic, or the linking of HSPs for sum
    /// statistics.
    Ignored,
    /// The flag would change the results or the output, so it is refused, except with the value given here.
    Unsupported(Option<&'static str>),
}

/// One flag of BLAST's programs.
pub struct BlastFlag {
    pub name: &'static str,
    /// BLAST's name for the type of the flag's value; empty for a switch.
    pub value_type: &'static str,
    /// The programs that have the flag: p (blastp), n (blastn), x (blastx), t (tblastn), y (tblastx), i (psiblast).
    programs: &'static str,
    pub support: FlagSupport,
}

/// One letter for each program, in the order of [`BlastProgram`]'s variants.
const ALL_PROGRAMS: &str = "pnxtyi";
const GAPPED_PROGRAMS: &str = "pnxti";
const PROTEIN_PROGRAMS: &str = "pxtyi";

const fn supported(
    name: &'static str,
    value_type: &'static str,
    programs: &'static str,
    help: &'static str,
) -> BlastFlag {
    BlastFlag { name, value_type, programs, support: FlagSupport::Supported(help) }
}

const fn ignored(name: &'static str, value_type: &'static str, programs: &'static str) -> BlastFlag {
    BlastFlag { name, value_type, programs, support: FlagSupport::Ignored }
}

const fn unsupported(name: &'static str, value_type: &'static str, programs: &'static str) -> BlastFlag {
    BlastFlag { name, value_type, programs, support: FlagSupport::Unsupported(None) }
}

const fn only_value(
    name: &'static str,
    value_type: &'static str,
    programs: &'static str,
    allowed: &'static str,
) -> BlastFlag {
    BlastFlag { name, value_type, programs, support: FlagSupport::Unsupported(Some(allowed)) }
}

#[rustfmt::skip]
static FLAGS: &[BlastFlag] = &[
    supported("h", "", ALL_PROGRAMS, "Lists the flags"),
    supported("help", "", ALL_PROGRAMS, "Describes the flags"),
    supported("version", "", ALL_PROGRAMS, "Prints the version"),
    supported("query", "File_In", ALL_PROGRAMS, "The queries; by default standard input"),
    supported("query_loc", "String", ALL_PROGRAMS, "The part of each query to search, as start-stop from 1"),
    supported("strand", "String", "nxy", "The query's strands: both, plus or minus"),
    supported("query_gencode", "Integer", "xy", "The queries' genetic code"),
    supported("db_gencode", "Integer", "ty", "The subjects' genetic code"),
    supported("task", "String", "pnxt", "A set of defaults, such as megablast, blastn or blastp-short"),
    supported("db", "String", ALL_PROGRAMS, "BLAST databases, separated by spaces, or a database from swoop makedb"),
    supported("subject", "File_In", ALL_PROGRAMS, "Sequences to search, in place of a database"),
    supported("subject_loc", "String", ALL_PROGRAMS, "The part of each subject to search, as start-stop from 1"),
    supported("out", "File_Out", ALL_PROGRAMS, "The output file; by default standard output"),
    supported("outfmt", "String", ALL_PROGRAMS, "The format: 0, 5, 6, 7 or 10; the last three take delim= and columns"),
    supported("evalue", "Real", ALL_PROGRAMS, "The highest E-value to report; by default 10"),
    supported("word_size", "Integer", ALL_PROGRAMS, "In blastn, 16 or more requires an exact match of this length"),
    supported("gapopen", "Integer", GAPPED_PROGRAMS, "The cost of opening a gap"),
    supported("gapextend", "Integer", GAPPED_PROGRAMS, "The cost of each letter of a gap"),
    supported("matrix", "String", PROTEIN_PROGRAMS, "The substitution matrix; by default BLOSUM62"),
    supported("reward", "Integer", "n", "The score of a match"),
    supported("penalty", "Integer", "n", "The score of a mismatch"),
    supported("comp_based_stats", "String", "pxti", "0 or F for plain scores, else swoop's composition correction"),
    supported("xdrop_gap_final", "Real", GAPPED_PROGRAMS, "Splits an HSP where its score falls by over this many bits"),
    supported("min_raw_gapped_score", "Integer", "n", "The lowest raw score"),
    supported("seg", "String", PROTEIN_PROGRAMS, "Masks the query with SEG: yes or no"),
    supported("dust", "String", "n", "Masks the query with DUST: yes or no"),
    supported("soft_masking", "Boolean", ALL_PROGRAMS, "Masks the query to choose hits, but not to align them"),
    supported("lcase_masking", "", ALL_PROGRAMS, "Masks the query's lower-case letters"),
    supported("max_target_seqs", "Integer", ALL_PROGRAMS, "The most hits for each query; by default 500"),
    supported("num_descriptions", "Integer", ALL_PROGRAMS, "The most hits in the summary of format 0; by default 500"),
    supported("num_alignments", "Integer", ALL_PROGRAMS, "The most hits with alignments; by default 250 in format 0"),
    supported("max_hsps", "Integer", ALL_PROGRAMS, "The most HSPs for each hit; by default all"),
    supported("perc_identity", "Real", "n", "The lowest percent identity of an HSP"),
    supported("qcov_hsp_perc", "Real", ALL_PROGRAMS, "The lowest percentage of the query that an HSP must cover"),
    supported("culling_limit", "Integer", ALL_PROGRAMS, "Drops an HSP if this many better ones cover it in the query"),
    supported("seqidlist", "String", ALL_PROGRAMS, "A file of the ids to search"),
    supported("negative_seqidlist", "String", ALL_PROGRAMS, "A file of ids to leave out"),
    supported("gilist", "String", ALL_PROGRAMS, "A file of the GIs to search"),
    supported("negative_gilist", "String", ALL_PROGRAMS, "A file of GIs to leave out"),
    supported("taxids", "String", ALL_PROGRAMS, "Comma-separated taxa to search; a taxonomy adds their descendants"),
    supported("negative_taxids", "String", ALL_PROGRAMS, "Taxa to leave out"),
    supported("taxidlist", "String", ALL_PROGRAMS, "A file of the taxa to search"),
    supported("negative_taxidlist", "String", ALL_PROGRAMS, "A file of taxa to leave out"),
    supported("dbsize", "Int8", ALL_PROGRAMS, "The database length that E-values are relative to"),
    supported("searchsp", "Int8", ALL_PROGRAMS, "The search space that E-values are relative to"),
    supported("parse_deflines", "", ALL_PROGRAMS, "Reads NCBI's tagged ids in the queries and subjects"),
    supported("show_gis", "", ALL_PROGRAMS, "Shows GIs in format 0"),
    supported("line_length", "Integer", ALL_PROGRAMS, "The letters in a line of format 0; by default 60"),
    supported("num_threads", "Integer", ALL_PROGRAMS, "Threads to compute on; by default SWOOP_THREADS, or 1"),
    supported("num_iterations", "Integer", "i", "The most rounds, or 0 to run until convergence; by default 1"),
    supported("inclusion_ethresh", "Real", "i", "The highest E-value of a hit in the PSSM; by default 0.002"),
    supported("in_msa", "File_In", "i", "In place of -query: an alignment, whose first sequence is the query"),
    supported("out_ascii_pssm", "File_Out", "i", "The file for each query's last PSSM"),
    supported("save_pssm_after_last_round", "", "i", "Includes the last round's hits in the PSSM that is saved"),
    ignored("threshold", "Real", PROTEIN_PROGRAMS),
    ignored("window_size", "Integer", ALL_PROGRAMS),
    ignored("xdrop_ungap", "Real", ALL_PROGRAMS),
    ignored("xdrop_gap", "Real", GAPPED_PROGRAMS),
    ignored("gap_trigger", "Real", "i"),
    ignored("use_sw_tback", "", "pxti"),
    ignored("mt_mode", "Integer", "pnxt"),
    ignored("no_greedy", "", "n"),
    ignored("off_diagonal_range", "Integer", "n"),
    ignored("template_type", "String", "n"),
    ignored("template_length", "Integer", "n"),
    ignored("use_index", "Boolean", "n"),
    ignored("index_name", "String", "n"),
    ignored("sum_stats", "Boolean", "nxtyi"),
    ignored("max_intron_length", "Integer", "xty"),
    only_value("sorthits", "Integer", ALL_PROGRAMS, "0"),
    only_value("sorthsps", "Integer", ALL_PROGRAMS, "0"),
    only_value("pseudocount", "Integer", "i", "0"),
    only_value("msa_master_idx", "Integer", "i", "1"),
    unsupported("remote", "", ALL_PROGRAMS),
    unsupported("entrez_query", "String", ALL_PROGRAMS),
    unsupported("ungapped", "", "pnxt"),
    unsupported("html", "", ALL_PROGRAMS),
    unsupported("import_search_strategy", "File_In", ALL_PROGRAMS),
    unsupported("export_search_strategy", "File_Out", ALL_PROGRAMS),
    unsupported("ipglist", "String", "pxi"),
    unsupported("negative_ipglist", "String", "pxi"),
    unsupported("db_soft_mask", "String", "pnxty"),
    unsupported("db_hard_mask", "String", "pnxty"),
    unsupported("filtering_db", "String", "n"),
    unsupported("window_masker_taxid", "Integer", "n"),
    unsupported("window_masker_db", "String", "n"),
    unsupported("best_hit_overhang", "Real", ALL_PROGRAMS),
    unsupported("best_hit_score_edge", "Real", ALL_PROGRAMS),
    unsupported("subject_besthit", "", ALL_PROGRAMS),
    unsupported("in_pssm", "File_In", "ti"),
    unsupported("out_pssm", "File_Out", "i"),
    unsupported("save_each_pssm", "", "i"),
    unsupported("ignore_msa_master", "", "i"),
    unsupported("phi_pattern", "File_In", "i"),
];

/// The flags that select records by a list of ids or taxa.
pub const LIST_FLAGS: [&str; 8] = [
    "seqidlist",
    "negative_seqidlist",
    "gilist",
    "negative_gilist",
    "taxids",
    "negative_taxids",
    "taxidlist",
    "negative_taxidlist",
];

/// Incompatible flags: in each pair, no flag of the first list may be given with a different flag of the second.
pub const CONFLICTS: [(&[&str], &[&str]); 5] = [
    (&["subject", "subject_loc"], &["db"]),
    (&["subject", "subject_loc"], &LIST_FLAGS),
    (&LIST_FLAGS, &LIST_FLAGS),
    (&["num_descriptions", "num_alignments"], &["max_target_seqs"]),
    (&["in_msa"], &["query", "query_loc"]),
];

/// All the flags that `program` has in BLAST, including those that swoop refuses.
pub fn for_program(program: BlastProgram) -> impl Iterator<Item = &'static BlastFlag> {
    FLAGS.iter().filter(move |flag| flag.programs.as_bytes().contains(&ALL_PROGRAMS.as_bytes()[program as usize]))
}
