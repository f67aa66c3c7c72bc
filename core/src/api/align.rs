//! The public API's alignment of one pair.

use swoop_simd::SimdLevel;

use super::sequence::input_warnings;
use super::{AlignOptions, Hit, Hsp, Sequence};
use crate::align::CheckedAlignRequest;
use crate::error::Result;
use crate::threads::SearchControl;
use crate::warning::Warning;

/// The alignments of one pair of sequences.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PairResult {
    /// The best alignment, and then any others that the option `max-hsps` asks for. The list is empty if the mode is
    /// local and no alignment scores above 0.
    pub hsps: Vec<Hsp>,
    /// What the user should know about the input or the result.
    pub warnings: Vec<Warning>,
}

/// Aligns two sequences, as `swoop align` does. They are taken as DNA if their letters look like it.
///
/// ```
/// use swoop_core::{AlignOptions, Sequence, align};
///
/// let (a, b) = (Sequence::new("a", "HEAGAWGHEE")?, Sequence::new("b", "PAWHEAE")?);
/// let result = align(&a, &b, &AlignOptions::new().matrix("BLOSUM50").gap_costs(0, 8))?;
/// let alignment = result.hsps[0].alignment.as_ref().unwrap();
/// assert_eq!((result.hsps[0].score, &*alignment.query, &*alignment.subject), (28, "AWGHE", "AW-HE"));
///
/// let edits = align(&a, &b, &AlignOptions::new().set("mode", "edit"))?;
/// assert_eq!(edits.hsps[0].score, -6);
/// # Ok::<(), swoop_core::Error>(())
/// ```
pub fn align(query: &Sequence, subject: &Sequence, options: &AlignOptions) -> Result<PairResult> {
    let job = CheckedAlignRequest::new(vec![query.inner.clone()], vec![subject.inner.clone()], options.to_inner()?)?;
    let mut warnings = input_warnings([query, subject], job.alphabet);
    warnings.extend(job.alphabet_warning.clone());
    let mut hsps = Vec::new();
    for chunk in job.result_chunks(SimdLevel::available()[0], usize::MAX, &SearchControl::default()) {
        let chunk = chunk?;
        warnings.extend(chunk.truncation_warning(&query.inner));
        for Hit { best, secondary, .. } in chunk.hits.into_iter().map(Hit::new) {
            hsps.push(best);
            hsps.extend(secondary);
        }
    }
    Ok(PairResult { hsps, warnings })
}
