//! Lists whose length a script controls, and whose growth must therefore be able to fail.

use perilune_gc::OutOfMemory;

/// Appends to a list.
#[inline]
pub(crate) fn try_push<T>(list: &mut Vec<T>, item: T) -> Result<(), OutOfMemory> {
    reserve_one(list)?;
    list.push(item);
    Ok(())
}

/// Makes room for one more item in a list.
#[inline]
pub(crate) fn reserve_one<T>(list: &mut Vec<T>) -> Result<(), OutOfMemory> {
    if list.len() == list.capacity() {
        check_list_growth(2 * size_of_val(&**list))?;
        list.try_reserve(1).map_err(|_| OutOfMemory)?;
    }
    Ok(())
}

/// Refuses a list of `size` bytes that could take the memory which the heap leaves spare.
pub(crate) fn check_list_growth(size: usize) -> Result<(), OutOfMemory> {
    const HARMLESS: usize = 256 << 10;
    if size <= HARMLESS || perilune_gc::can_spare(size) { Ok(()) } else { Err(OutOfMemory) }
}

/// A list of `count` items, each made from its index.
pub(crate) fn try_collect<T>(
    count: usize,
    mut item: impl FnMut(usize) -> Result<T, OutOfMemory>,
) -> Result<Box<[T]>, OutOfMemory> {
    let mut items = Vec::new();
    items.try_reserve_exact(count).map_err(|_| OutOfMemory)?;
    for index in 0..count {
        items.push(item(index)?);
    }
    Ok(items.into())
}
