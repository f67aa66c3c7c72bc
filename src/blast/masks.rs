//! Marks a query's masked letters in its alignments just before they are printed, as BLAST does: in lower case in
//! format 0, and for proteins as X in XML.

use std::collections::BTreeMap;

use swoop_core::internal::profile::ProfileBuilder;
use swoop_core::internal::report::FormatKind;
use swoop_core::internal::results::Hsp;
use swoop_core::internal::search::mask_in_frame;
use swoop_core::internal::sequence::{Alphabet, Frame, Query, Strand, Translator};

/// Rewrites the query's line in the alignment of each HSP. `translator` is given if the query is translated.
pub fn mark_masked_letters<'a>(
    hsps: impl Iterator<Item = &'a mut Hsp>,
    query: &Query,
    profile_builder: &ProfileBuilder,
    translator: Option<&Translator>,
    format: FormatKind,
) {
    let mark: fn(char) -> char = match (format, profile_builder.alphabet) {
        _ if profile_builder.mask.is_none() => return,
        (FormatKind::Pairwise, _) => |letter| letter.to_ascii_lowercase(),
        (FormatKind::Xml, Alphabet::Protein) => |_| 'X',
        _ => return,
    };
    let mut masks = BTreeMap::new();
    for (frame_number, alignment) in hsps.filter_map(|hsp| Some((hsp.frames[0], hsp.alignment.as_mut()?))) {
        let strand = if frame_number < 0 { Strand::Minus } else { Strand::Plus };
        let frame = Frame { strand, phase: frame_number.unsigned_abs().checked_sub(1) };
        let mask = masks.entry(frame).or_insert_with(|| mask_in_frame(query, frame, translator, profile_builder));
        let start = alignment.query_start as usize;
        let letters_before =
            if frame_number < 0 { query.residues.len().saturating_sub(start) } else { start.saturating_sub(1) };
        let mut masked = mask.iter().skip(if frame_number == 0 { letters_before } else { letters_before / 3 });
        let shown = |letter| if letter != '-' && masked.next() == Some(&true) { mark(letter) } else { letter };
        alignment.query = alignment.query.chars().map(shown).collect();
    }
}
