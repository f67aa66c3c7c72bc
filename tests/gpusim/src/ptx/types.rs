//! PTX's operand types and state spaces, which the parser, the decoders and the interpreter share.

/// The kind of value that an operand type holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PtxTypeClass {
    Predicate,
    /// Unsigned integers, and untyped bits such as `.b32`.
    Unsigned,
    Signed,
    Float,
}

/// A PTX type, such as `.s32` or `.f16x2`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OperandType {
    pub class: PtxTypeClass,
    /// The width of one element.
    pub bits: u32,
    /// Whether one register holds two 16-bit elements.
    pub packed: bool,
}

impl OperandType {
    pub const PREDICATE: Self = Self::new(PtxTypeClass::Predicate, 1);
    pub const U32: Self = Self::new(PtxTypeClass::Unsigned, 32);
    pub const S32: Self = Self::new(PtxTypeClass::Signed, 32);
    pub const U64: Self = Self::new(PtxTypeClass::Unsigned, 64);
    pub const F16: Self = Self::new(PtxTypeClass::Float, 16);
    pub const F32: Self = Self::new(PtxTypeClass::Float, 32);

    pub const fn new(class: PtxTypeClass, bits: u32) -> Self {
        Self { class, bits, packed: false }
    }

    /// Parses a type's name without its dot, such as `u32`.
    pub fn parse(name: &str) -> Option<Self> {
        if name == "pred" {
            return Some(Self::PREDICATE);
        }
        let (class, size) = name.split_at_checked(1)?;
        let class = match class {
            "b" | "u" => PtxTypeClass::Unsigned,
            "s" => PtxTypeClass::Signed,
            "f" => PtxTypeClass::Float,
            _ => return None,
        };
        match size {
            "8" | "16" | "32" | "64" => Some(Self::new(class, size.parse().ok()?)),
            "16x2" => Some(Self { class, bits: 16, packed: true }),
            _ => None,
        }
    }

    pub fn bytes(self) -> usize {
        self.bits as usize / 8 * if self.packed { 2 } else { 1 }
    }

    #[inline]
    pub fn is_signed(self) -> bool {
        self.class == PtxTypeClass::Signed
    }

    pub fn is_integer(self) -> bool {
        matches!(self.class, PtxTypeClass::Signed | PtxTypeClass::Unsigned) && !self.packed
    }

    /// The low bits of `value`, with their sign or zeros above them.
    #[inline]
    pub fn extend(self, value: u64) -> u64 {
        let shift = 64 - self.bits;
        if self.is_signed() { ((value << shift) as i64 >> shift) as u64 } else { value << shift >> shift }
    }

    /// The number that an extended value stands for.
    #[inline]
    pub fn value(self, extended: u64) -> i128 {
        if self.is_signed() { (extended as i64).into() } else { extended.into() }
    }

    /// Whether one extended value is below another.
    #[inline]
    pub fn less(self, a: u64, b: u64) -> bool {
        if self.is_signed() { (a as i64) < b as i64 } else { a < b }
    }

    /// The nearest value that the type holds.
    pub fn saturate(self, value: i128) -> u64 {
        let low = if self.is_signed() { -1 << (self.bits - 1) } else { 0 };
        value.clamp(low, low + (1 << self.bits) - 1) as u64
    }
}

/// A kind of memory in PTX. A `Generic` address may lie in any of the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum StateSpace {
    Generic,
    Global,
    Const,
    Shared,
    Local,
    Param,
}

impl StateSpace {
    pub fn parse(name: &str) -> Option<Self> {
        Some(match name {
            "global" => Self::Global,
            "const" => Self::Const,
            "shared" | "shared::cta" => Self::Shared,
            "local" => Self::Local,
            "param" | "param::entry" => Self::Param,
            _ => return None,
        })
    }

    /// The generic address of the space's address 0. Constants live in global memory.
    pub fn window(self) -> u64 {
        match self {
            Self::Generic | Self::Global | Self::Const => 0,
            Self::Shared => 1 << 32,
            Self::Local => 2 << 32,
            Self::Param => 3 << 32,
        }
    }

    /// The space that a generic address lies in.
    #[inline]
    pub fn of(address: u64) -> Self {
        let windows = [Self::Shared, Self::Local, Self::Param];
        windows.into_iter().find(|space| space.window() >> 32 == address >> 32).unwrap_or(Self::Global)
    }
}
