//! The syntax tree of a PTX module, and its parser, which runs when a module is loaded. `decode` then gives the
//! instructions their meaning.

mod lexer;
mod parser;
mod types;

use std::collections::HashMap;

pub use parser::parse;
pub use types::{OperandType, PtxTypeClass, StateSpace};

/// A parsed module: its module-level variables and its kernels.
#[derive(Default)]
pub struct PtxModule<'a> {
    pub variables: Vec<PtxVariable<'a>>,
    pub entries: Vec<PtxKernel<'a>>,
}

/// The declaration of a variable or of a kernel's parameter.
#[derive(Clone)]
pub struct PtxVariable<'a> {
    pub name: &'a str,
    pub space: StateSpace,
    pub align: usize,
    /// The size in bytes; `None` for an array without a length, which is the dynamic shared memory.
    pub size: Option<usize>,
    /// The bytes of the initialiser, if there is one.
    pub initial: Vec<u8>,
}

/// A parsed kernel, which PTX calls an `.entry`.
#[derive(Default)]
pub struct PtxKernel<'a> {
    pub name: &'a str,
    pub parameters: Vec<PtxVariable<'a>>,
    pub max_threads: Option<u32>,
    pub required_block: Option<[u32; 3]>,
    /// The scope of the kernel's body, and then that of each `{ }` within it.
    pub scopes: Vec<PtxScope<'a>>,
    pub statements: Vec<PtxStatement<'a>>,
}

/// The names that one pair of braces declares. `parent` is the index of the enclosing scope.
#[derive(Default)]
pub struct PtxScope<'a> {
    pub parent: Option<usize>,
    pub names: HashMap<&'a str, PtxDeclaration<'a>>,
    /// Registers declared as `%r<count>`, by prefix.
    pub numbered: HashMap<&'a str, (OperandType, u64)>,
}

/// What a name in a scope refers to.
pub enum PtxDeclaration<'a> {
    Register(OperandType),
    Variable(PtxVariable<'a>),
    /// A label, with the index of the statement that follows it.
    Label(usize),
    BranchTargets(Vec<&'a str>),
}

/// An instruction as it is written, with its line and the index of its scope.
pub struct PtxStatement<'a> {
    pub line: u32,
    pub scope: usize,
    pub guard: Option<PtxOperand<'a>>,
    /// The opcode with its modifiers, as in `ld.global.u32`.
    pub opcode: &'a str,
    pub operands: Vec<PtxOperand<'a>>,
}

/// An operand as it is written, with its names unresolved.
#[derive(Debug)]
pub enum PtxOperand<'a> {
    /// A register, a variable or a label.
    Name(&'a str),
    /// `!p`
    Negated(&'a str),
    /// An integer, or the bits of a float.
    Number(u64),
    /// `[base+offset]`
    Address(Box<PtxOperand<'a>>, u64),
    /// `{a, b}`
    Vector(Vec<PtxOperand<'a>>),
    /// `a|b`
    Pair(&'a str, &'a str),
}
