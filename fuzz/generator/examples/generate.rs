//! Prints the Lua 5.4 program for a seed, or writes those of a range of seeds into a folder.

use std::error::Error;
use std::{env, fs};

use perilune_generator::{Program, Version};

fn main() -> Result<(), Box<dyn Error>> {
    match &env::args().skip(1).collect::<Vec<_>>()[..] {
        [seed] => print!("{}", Program::from_seed(seed.parse()?, Version::Lua54)),
        [first, last, folder] => {
            fs::create_dir_all(folder)?;
            for seed in first.parse()?..=last.parse()? {
                fs::write(format!("{folder}/{seed}.lua"), Program::from_seed(seed, Version::Lua54).source())?;
            }
        }
        _ => return Err("usage: generate SEED, or generate FIRST LAST FOLDER".into()),
    }
    Ok(())
}
