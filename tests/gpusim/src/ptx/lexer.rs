//! Splits PTX into words and single punctuation marks for the parser.

/// A word, a quoted string or a punctuation mark, with its line number.
#[derive(Clone, Copy)]
pub struct PtxToken<'a> {
    pub text: &'a str,
    pub line: u32,
}

pub fn tokens(source: &str) -> Vec<PtxToken<'_>> {
    let mut tokens = Vec::new();
    let mut line = 1;
    let mut rest = source;
    while let Some(first) = rest.chars().next() {
        let through = |skip: usize, end: &str| rest[skip..].find(end).map_or(rest.len(), |at| skip + at + end.len());
        let (length, keep) = match first {
            ' ' | '\t' | '\r' | '\n' => (1, false),
            '/' if rest.starts_with("//") => (through(2, "\n"), false),
            '/' if rest.starts_with("/*") => (through(2, "*/"), false),
            '"' => (through(1, "\""), true),
            _ => match word(rest) {
                0 => (first.len_utf8(), true),
                // These directives end with the line, and say nothing about what a kernel does.
                length if is_line_directive(&rest[..length]) => (through(0, "\n"), false),
                length => (length, true),
            },
        };
        let (text, tail) = rest.split_at(length);
        if keep {
            tokens.push(PtxToken { text, line });
        } else {
            line += text.bytes().filter(|&byte| byte == b'\n').count() as u32;
        }
        rest = tail;
    }
    tokens
}

fn is_line_directive(word: &str) -> bool {
    matches!(word, ".version" | ".target" | ".address_size" | ".loc" | ".file")
}

/// The length of the word that starts `text`. A dot ends a directive, but not an opcode or a name such as `%tid.x`.
fn word(text: &str) -> usize {
    let bytes = text.as_bytes();
    let mut length = 0;
    loop {
        length += match bytes[length..] {
            [b'.', ..] if length == 0 || bytes[0] != b'.' => 1,
            [b':', b':', ..] => 2,
            [byte, ..] if byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | b'%') => 1,
            _ => return length,
        };
    }
}

/// An integer in any base, or the bits of a float written as `0f…` or `0d…`.
pub fn number(text: &str) -> Option<u64> {
    let text = text.strip_suffix('U').unwrap_or(text);
    let (digits, radix) = match text.as_bytes() {
        [b'0', b'x' | b'X' | b'f' | b'F' | b'd' | b'D', ..] => (&text[2..], 16),
        [b'0', b'b' | b'B', ..] => (&text[2..], 2),
        [b'0', _, ..] => (text, 8),
        _ => (text, 10),
    };
    u64::from_str_radix(digits, radix).ok()
}
