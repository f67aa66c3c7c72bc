//! Decodes as much of ASN.1's Basic Encoding Rules (BER) as the headers of a BLAST database use: tags of one byte, with
//! definite or indefinite lengths.

const CONSTRUCTED: u8 = 0x20;
const CONTEXT_SPECIFIC: u8 = 0xa0;
/// The limit on nesting. Real headers nest about ten deep.
const MAX_DEPTH: usize = 32;

/// One encoded value: its tag, and its content, which may hold further values.
#[derive(Clone, Copy)]
pub struct BerValue<'a> {
    tag: u8,
    content: &'a [u8],
}

impl<'a> BerValue<'a> {
    /// The one value that fills these bytes. `None` if that value, or any value nested in it, is malformed.
    pub fn parse(mut bytes: &'a [u8]) -> Option<Self> {
        Self::parse_next(&mut bytes, 0).filter(|_| bytes.is_empty())
    }

    fn parse_next(rest: &mut &'a [u8], depth: usize) -> Option<Self> {
        let &[tag, size] = rest.split_off(..2)?.as_array()?;
        if tag == 0 || tag & 0x1f == 0x1f || depth == MAX_DEPTH {
            return None;
        }
        let length = match size {
            0x80 if tag & CONSTRUCTED != 0 => {
                let start = *rest;
                while !rest.starts_with(&[0, 0]) {
                    Self::parse_next(rest, depth + 1)?;
                }
                let content = &start[..start.len() - rest.len()];
                return rest.split_off(..2).map(|_| Self { tag, content });
            }
            ..0x80 => size.into(),
            0x81..=0x84 => rest
                .split_off(..usize::from(size - 0x80))?
                .iter()
                .fold(0, |length, &byte| length << 8 | usize::from(byte)),
            _ => return None,
        };
        let content = rest.split_off(..length)?;
        let mut nested = if tag & CONSTRUCTED != 0 { content } else { &[] };
        while !nested.is_empty() {
            Self::parse_next(&mut nested, depth + 1)?;
        }
        Some(Self { tag, content })
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        let mut rest = if self.tag & CONSTRUCTED != 0 { self.content } else { &[] };
        std::iter::from_fn(move || Self::parse_next(&mut rest, 0))
    }

    /// For a field or a choice: its number and its value.
    pub fn context_tagged(self) -> Option<(u8, Self)> {
        (self.tag & 0xe0 == CONTEXT_SPECIFIC).then_some(self.tag & 0x1f).zip(self.children().next())
    }

    /// The fields numbered 0 to `N - 1` of an ASN.1 SEQUENCE. An absent field is `None`.
    pub fn fields<const N: usize>(self) -> Option<[Option<Self>; N]> {
        let mut fields = [None; N];
        for child in self.children() {
            let (number, value) = child.context_tagged()?;
            if let Some(field) = fields.get_mut(usize::from(number)) {
                *field = Some(value);
            }
        }
        (self.tag == 0x30).then_some(fields)
    }

    pub fn integer(self) -> Option<i64> {
        let (&first, rest) = self.content.split_first().filter(|(_, rest)| self.tag == 0x02 && rest.len() < 8)?;
        Some(rest.iter().fold((first as i8).into(), |number, &byte| number << 8 | i64::from(byte)))
    }

    /// A VisibleString or a UTF8String.
    pub fn string(self) -> Option<&'a [u8]> {
        matches!(self.tag, 0x1a | 0x0c).then_some(self.content)
    }
}
