//! Finds bundles: similar proteins that are laid over each other, so that the screen bounds them all in one lane. The
//! database builder bundles subjects, and a search with many queries bundles those. `docs/screen.md` has the proof.
//!
//! Nothing here can change a search's results: any sequences at any offsets make a valid bundle.

mod letter_sets;
mod links;
mod merge;

use bytemuck::{Pod, Zeroable};

pub use letter_sets::LETTER_SETS;

/// The most columns of a bundle. Longer proteins are too few to fill a vector.
pub const MAX_SPAN: usize = 4096;

/// One sequence of a bundle, by its index in the list that was bundled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub struct BundleMember {
    pub sequence: u32,
    /// The bundle's column that holds the sequence's first letter.
    pub offset: u32,
}

/// Two or more sequences, laid over each other without gaps. Every column has a letter.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bundle {
    /// The number of columns.
    pub span: usize,
    pub members: Vec<BundleMember>,
}

/// The bundles among some sequences, in order of span. The number of threads does not change them.
pub fn find_bundles(sequences: &[&[u8]]) -> Vec<Bundle> {
    let mut bundles = merge::merge_linked(sequences, links::find(sequences));
    bundles.sort_unstable();
    bundles
}

impl Bundle {
    /// Two codes for each column: the indices of two [`LETTER_SETS`] that together hold all the column's letters.
    pub fn codes(&self, sequences: &[&[u8]]) -> Vec<u8> {
        let mut columns = vec![0_u32; self.span];
        for member in &self.members {
            for (column, &letter) in
                columns[member.offset as usize..].iter_mut().zip(sequences[member.sequence as usize])
            {
                *column |= 1 << letter;
            }
        }
        let covers = letter_sets::covers();
        Vec::from_iter(columns.into_iter().map(|letters| covers.best_cover(letters))).into_flattened()
    }
}

#[cfg(test)]
mod tests;
