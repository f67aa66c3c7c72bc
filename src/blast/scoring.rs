//! Derives the scoring, the required word, the query's mask and the composition correction from a BLAST program's
//! `-task` and flags, for [`BlastPlan`](super::BlastPlan).

use swoop_core::internal::error::Result;
use swoop_core::internal::options::ScoringOptions;
use swoop_core::internal::profile::MaskSource;
use swoop_core::internal::report::BlastProgram;
use swoop_core::internal::scoring::ScoreMatrix;

use super::BlastArgs;
use super::arguments::argument_error;

/// The shortest `-word_size` at which blastn requires an exact match of that length. A shorter word is only BLAST's way
/// to be fast, so swoop ignores it and searches the whole matrix.
const MIN_REQUIRED_WORD: u32 = 16;

/// The defaults that one value of `-task` sets.
#[derive(Clone, Copy)]
struct BlastTaskDefaults {
    matrix: &'static str,
    /// The reward, the penalty, and the costs to open and extend a gap. Gap costs of 0 and 0 stand for megablast's.
    dna_scores: (i32, i32, u32, u32),
    word_size: u32,
}

const BASE_TASK: BlastTaskDefaults = BlastTaskDefaults { matrix: "BLOSUM62", dna_scores: (2, -3, 5, 2), word_size: 0 };

/// The scoring that a program's task and flags ask for.
pub struct BlastScoring {
    pub scoring: ScoringOptions,
    /// Whether `scoring` has twice BLAST's values, so that megablast's gap cost is a whole number.
    pub is_doubled: bool,
    /// The length of the exact match around which to search; `None` to search the whole matrix.
    pub required_word: Option<u32>,
}

pub fn scores(arguments: &BlastArgs) -> Result<BlastScoring> {
    // The first task of each program is its default.
    let tasks: &[(&str, BlastTaskDefaults)] = match arguments.program {
        BlastProgram::Blastn => &[
            ("megablast", BlastTaskDefaults { dna_scores: (1, -2, 0, 0), word_size: 28, ..BASE_TASK }),
            ("dc-megablast", BASE_TASK),
            ("blastn", BASE_TASK),
            ("blastn-short", BlastTaskDefaults { dna_scores: (1, -3, 5, 2), ..BASE_TASK }),
        ],
        BlastProgram::Blastx => &[("blastx", BASE_TASK), ("blastx-fast", BASE_TASK)],
        BlastProgram::Tblastn => &[("tblastn", BASE_TASK), ("tblastn-fast", BASE_TASK)],
        _ => &[
            ("blastp", BASE_TASK),
            ("blastp-fast", BASE_TASK),
            ("blastp-short", BlastTaskDefaults { matrix: "PAM30", ..BASE_TASK }),
        ],
    };
    let task = arguments.choice("task", tasks)?.unwrap_or(tasks[0].1);
    let (open, extend) = (arguments.number("gapopen", 0..=100_000)?, arguments.number("gapextend", 0..=100_000)?);
    if arguments.program != BlastProgram::Blastn {
        let matrix = arguments.text("matrix").unwrap_or(task.matrix.to_owned());
        ScoreMatrix::named(&matrix).map_err(|error| argument_error("matrix", error))?;
        let scoring =
            ScoringOptions { matrix: Some(matrix), gap_open: open, gap_extend: extend, ..ScoringOptions::default() };
        return Ok(BlastScoring { scoring, is_doubled: false, required_word: None });
    }
    let matched = arguments.number("reward", 1..=63)?.unwrap_or(task.dna_scores.0);
    let mismatched = arguments.number("penalty", -63..=-1)?.unwrap_or(task.dna_scores.1);
    let (open, extend) = (open.unwrap_or(task.dna_scores.2), extend.unwrap_or(task.dna_scores.3));
    // Each letter of megablast's gaps costs half a match more than a mismatch.
    let is_doubled = (open, extend) == (0, 0);
    let (scale, extend) = if is_doubled { (2, (matched - 2 * mismatched) as u32) } else { (1, extend) };
    let scoring = ScoringOptions {
        r#match: Some(scale * matched),
        mismatch: Some(scale * mismatched),
        gap_open: Some(open),
        gap_extend: Some(extend),
        ..ScoringOptions::default()
    };
    let word_size = arguments.number("word_size", 4..)?.unwrap_or(task.word_size);
    Ok(BlastScoring { scoring, is_doubled, required_word: (word_size >= MIN_REQUIRED_WORD).then_some(word_size) })
}

/// Which letters of the query to mask, and whether the mask is soft (`-soft_masking`).
pub fn mask(arguments: &BlastArgs) -> Result<(Option<MaskSource>, bool)> {
    let is_dna = arguments.program == BlastProgram::Blastn;
    let (name, default_parameters) = if is_dna { ("dust", "20 64 1") } else { ("seg", "12 2.2 2.5") };
    let is_on_by_default = is_dna || arguments.program.translate().is_some();
    let is_filtered = arguments
        .choice(name, &[("yes", true), ("no", false), (default_parameters, true)])?
        .unwrap_or(is_on_by_default);
    let mask = match (is_filtered, arguments.has("lcase_masking")) {
        (true, true) => Some(MaskSource::Both),
        (true, false) => Some(MaskSource::LowComplexity),
        (false, true) => Some(MaskSource::Lowercase),
        (false, false) => None,
    };
    Ok((mask, arguments.boolean("soft_masking")?.unwrap_or(is_dna) && mask.is_some()))
}

/// Whether `-comp_based_stats`, or the program's default for it, turns on swoop's correction for composition.
pub fn corrects_composition(arguments: &BlastArgs) -> Result<bool> {
    // BLAST reads only the value's first character.
    let mode =
        |text: &str| text.chars().next().filter(|mode| "0123FTDftd".contains(*mode)).map(|mode| !"0Ff".contains(mode));
    let is_on_by_default = !matches!(arguments.program, BlastProgram::Blastn | BlastProgram::Tblastx);
    Ok(arguments.value("comp_based_stats", "0 to 3, F, T or D", mode)?.unwrap_or(is_on_by_default))
}
