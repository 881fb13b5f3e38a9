use crate::engine_with;
use perilune_engine::{CodeBlock, Engine};
use region::Protection;

fn block(engine: &Engine, size: usize, byte: u8) -> CodeBlock {
    let mut writable = engine.allocate_code(size).unwrap();
    writable.bytes_mut().fill(byte);
    writable.make_executable().unwrap()
}

fn contents(block: &CodeBlock) -> &[u8] {
    // SAFETY: executable pages can be read.
    unsafe { std::slice::from_raw_parts(block.address() as *const u8, block.size()) }
}

#[test]
#[cfg_attr(target_os = "macos", ignore = "there the protection belongs to the thread")]
fn code_is_never_writable_and_executable_at_once() {
    let protection = |address: usize| region::query(address as *const u8).unwrap().protection();
    let engine = engine_with(0);
    let first = block(&engine, 100, 1);
    let mut second = engine.allocate_code(100).unwrap();
    assert_eq!(protection(second.bytes_mut().as_ptr() as usize), Protection::READ_WRITE);
    assert_eq!(protection(first.address()), Protection::READ_EXECUTE);
}

#[test]
fn blocks_keep_their_contents_while_others_come_and_go() {
    let engine = engine_with(0);
    let mut blocks = Vec::new();
    for turn in 0..600 {
        blocks.push((
            block(&engine, 1 + turn * 7919 % if turn % 50 == 0 { 900_000 } else { 20_000 }, turn as u8),
            turn as u8,
        ));
        if turn % 3 != 0 {
            blocks.swap_remove(turn * 31 % blocks.len());
        }
    }
    drop(engine);
    assert!(blocks.iter().all(|(block, byte)| contents(block).iter().all(|own| own == byte)));
}

#[test]
fn freed_neighbours_are_used_again_as_one() {
    let engine = engine_with(0);
    let page = region::page::size();
    let [first, second, third, _last] = [0; 4].map(|_| block(&engine, page, 1));
    let address = first.address();
    drop((first, third, second));
    assert_eq!(block(&engine, 3 * page, 2).address(), address);
}

#[test]
fn an_impossible_size_is_an_error() {
    assert!(engine_with(0).allocate_code(usize::MAX).is_err());
    assert!(engine_with(0).allocate_code(1 << 60).is_err());
}
