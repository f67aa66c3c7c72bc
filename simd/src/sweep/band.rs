//! The rows of one trip down a block, and the distinct ones among them, which make up its profile.

use std::ops::Range;

use crate::table::{CODES, Palette, Rows};

#[derive(Default)]
pub struct Band<'a> {
    /// Each row's place in the profile. Place 0 is for padding.
    pub places: Vec<u16>,
    /// The scores at places 1 and up.
    pub distinct: Vec<&'a [i8; CODES]>,
    /// Each palette's places by kind, with 0 for a kind that has not come.
    known: Vec<(&'a Palette, Vec<u16>)>,
}

impl<'a> Band<'a> {
    /// Adds some rows of a table, with padding for those past its end.
    #[inline(never)]
    pub fn add(&mut self, Rows { palette, kinds }: Rows<'a>, rows: Range<usize>) {
        let Self { places, distinct, known } = self;
        let index = known.iter().position(|known| std::ptr::eq(known.0, palette)).unwrap_or_else(|| {
            known.push((palette, vec![0; palette.rows().len()]));
            known.len() - 1
        });
        let (by_kind, end) = (&mut known[index].1[..], places.len() + rows.len());
        places.extend(kinds[rows.start.min(kinds.len())..rows.end.min(kinds.len())].iter().map(|&kind| {
            let place = &mut by_kind[usize::from(kind)];
            if *place == 0 {
                distinct.push(&palette.rows()[usize::from(kind)]);
                *place = distinct.len() as u16;
            }
            *place
        }));
        places.resize(end, 0);
    }
}
