//! The syntax of a PTX module. Meaning is given to instructions in `decode`.

mod lexer;
mod parser;
mod types;

use std::collections::HashMap;

pub use parser::parse;
pub use types::{OperandType, StateSpace, TypeClass};

#[derive(Default)]
pub struct PtxModule<'a> {
    pub variables: Vec<Variable<'a>>,
    pub entries: Vec<KernelEntry<'a>>,
}

#[derive(Clone)]
pub struct Variable<'a> {
    pub name: &'a str,
    pub space: StateSpace,
    pub align: usize,
    /// `None` for an array without a length, which is the dynamic shared memory.
    pub size: Option<usize>,
    pub initial: Vec<u8>,
}

#[derive(Default)]
pub struct KernelEntry<'a> {
    pub name: &'a str,
    pub parameters: Vec<Variable<'a>>,
    pub max_threads: Option<u32>,
    pub required_block: Option<[u32; 3]>,
    /// The body first, then each `{ }` within it.
    pub scopes: Vec<Scope<'a>>,
    pub statements: Vec<Statement<'a>>,
}

#[derive(Default)]
pub struct Scope<'a> {
    pub parent: Option<usize>,
    pub names: HashMap<&'a str, Declaration<'a>>,
    /// Registers declared as `%r<count>`, by prefix.
    pub numbered: HashMap<&'a str, (OperandType, u64)>,
}

pub enum Declaration<'a> {
    Register(OperandType),
    Variable(Variable<'a>),
    /// The index of the statement that follows.
    Label(usize),
    BranchTargets(Vec<&'a str>),
}

pub struct Statement<'a> {
    pub line: u32,
    pub scope: usize,
    pub guard: Option<Operand<'a>>,
    /// With its modifiers, as in `ld.global.u32`.
    pub opcode: &'a str,
    pub operands: Vec<Operand<'a>>,
}

#[derive(Debug)]
pub enum Operand<'a> {
    /// A register, a variable or a label.
    Name(&'a str),
    /// `!p`
    Negated(&'a str),
    /// An integer, or the bits of a float.
    Number(u64),
    /// `[base+offset]`
    Address(Box<Operand<'a>>, u64),
    /// `{a, b}`
    Vector(Vec<Operand<'a>>),
    /// `a|b`
    Pair(&'a str, &'a str),
}
