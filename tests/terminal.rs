//! The REPL on a pseudo-terminal. Entries print what they do in capitals, which their echo lacks.
#![cfg(target_os = "linux")]

mod support;

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::FromRawFd;
use std::os::unix::process::CommandExt;
use std::process::Child;
use std::ptr::{null, null_mut};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use tempfile::TempDir;

/// Output that takes this long is taken never to come.
const PATIENCE: Duration = Duration::from_secs(60);
const COLUMNS: u16 = 80;
/// The editor turns bracketed paste on when it starts to read a line.
const READING: &str = "\x1b[?2004h";

const PRELUDE: &str = "
    function say(text) print(tostring(text):upper()) end
    function slow() say('running') repeat until io.open('go') end";

struct Terminal {
    keyboard: File,
    screen: Receiver<Vec<u8>>,
    /// The output that `expect` has not passed yet.
    unread: String,
    repl: Child,
    folder: TempDir,
}

/// The two ends of a new terminal, which no child inherits by accident.
fn open_terminal() -> (File, File) {
    let size = libc::winsize { ws_row: 24, ws_col: COLUMNS, ws_xpixel: 0, ws_ypixel: 0 };
    let (mut outer, mut inner) = (0, 0);
    // SAFETY: the pointers are live or null, and the descriptors are new.
    let ends = unsafe {
        assert_eq!(libc::openpty(&mut outer, &mut inner, null_mut(), null(), &size), 0);
        [outer, inner].map(|descriptor| File::from_raw_fd(descriptor))
    };
    // Copies are closed on exec, which the originals are not.
    ends.map(|end| end.try_clone().unwrap()).into()
}

impl Terminal {
    /// A REPL at its first prompt.
    fn new() -> Self {
        static STARTING: Mutex<()> = Mutex::new(());
        let starting = STARTING.lock().unwrap();
        let (keyboard, inner) = open_terminal();
        let folder = tempfile::tempdir().unwrap();
        let mut command = support::command(env!("CARGO_BIN_EXE_perilune"));
        command.args(["-e", PRELUDE, "-i"]).current_dir(folder.path());
        command.env_clear().env("TERM", "xterm").env("PERILUNE_HISTORY", "");
        command.stdin(inner.try_clone().unwrap()).stdout(inner.try_clone().unwrap()).stderr(inner);
        // SAFETY: these calls are safe after a fork. They let Ctrl-C reach the child.
        unsafe {
            command.pre_exec(|| match libc::setsid() >= 0 && libc::ioctl(0, libc::TIOCSCTTY, 0) == 0 {
                true => Ok(()),
                false => Err(std::io::Error::last_os_error()),
            });
        }
        let repl = command.spawn().unwrap();
        drop(starting);
        let (sender, screen) = mpsc::channel();
        let mut output = keyboard.try_clone().unwrap();
        std::thread::spawn(move || {
            let mut block = [0; 4096];
            while let Ok(length @ 1..) = output.read(&mut block) {
                let _ = sender.send(block[..length].to_vec());
            }
        });
        let mut terminal = Self { keyboard, screen, unread: String::new(), repl, folder };
        terminal.expect(READING);
        terminal
    }

    fn send(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    /// Waits for `text`, and gives the output before it.
    #[track_caller]
    fn expect(&mut self, text: &str) -> String {
        loop {
            if let Some((before, after)) = self.unread.split_once(text) {
                let before = before.to_owned();
                self.unread = after.to_owned();
                return before;
            }
            match self.screen.recv_timeout(PATIENCE) {
                Ok(block) => self.unread += &String::from_utf8_lossy(&block),
                Err(_) => panic!("{text:?} is not in {:?}", self.unread),
            }
        }
    }

    /// Lets `slow` return.
    fn release(&self) {
        File::create(self.folder.path().join("go")).unwrap();
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.repl.kill().unwrap();
        self.repl.wait().unwrap();
    }
}

#[test]
fn every_line_of_a_plain_paste_runs() {
    let mut terminal = Terminal::new();
    terminal.send("say('one')\rfor i = 2, 3 do\r\tsay('n' .. i)\rend\rsay('fo");
    for text in ["ONE", "N2", "N3", READING] {
        terminal.expect(text);
    }
    terminal.send("ur')\r");
    terminal.expect("FOUR");
}

#[test]
fn a_paste_may_be_longer_than_any_buffer() {
    let mut terminal = Terminal::new();
    let sums: String = (1..=1000).map(|term| format!("sum = (sum or 0) + {term}\r")).collect();
    terminal.send(&(sums + "say('sum ' .. sum .. '.')\r"));
    terminal.expect("SUM ");
    assert_eq!(terminal.expect("."), "500500");
}

#[test]
fn a_bracketed_paste_is_one_entry_and_what_follows_it_is_kept() {
    let mut terminal = Terminal::new();
    terminal.send("\x1b[200~local word = 'one'\rsay(word)\x1b[201~\rsay('two')\r");
    terminal.expect("ONE");
    terminal.expect("TWO");
}

#[test]
fn what_is_typed_while_an_entry_runs_is_kept() {
    let mut terminal = Terminal::new();
    terminal.send("slow()\r");
    terminal.expect("RUNNING");
    terminal.send("say('one')\rsay('two')\rsay('thr");
    terminal.expect("say('thr");
    terminal.release();
    terminal.expect("ONE");
    terminal.expect("TWO");
    terminal.send("ee')\r");
    terminal.expect("THREE");
}

#[test]
fn an_entry_reads_its_line_and_leaves_the_rest_to_the_repl() {
    let mut terminal = Terminal::new();
    terminal.send("slow() say('got ' .. io.read())\r");
    terminal.expect("RUNNING");
    terminal.send("moon\rsay('one')\rsay('two')\r");
    terminal.expect("say('two')");
    terminal.release();
    for text in ["GOT MOON", "ONE", "TWO"] {
        terminal.expect(text);
    }
}

#[test]
fn the_first_key_at_a_prompt_is_kept() {
    let mut terminal = Terminal::new();
    for round in 0..20 {
        terminal.send(&format!("say('round {round}.')\r"));
        terminal.expect(&format!("ROUND {round}."));
        terminal.expect(READING);
    }
}

#[test]
fn interrupting_an_entry_discards_the_rest_of_a_paste_and_keeps_the_history() {
    let mut terminal = Terminal::new();
    terminal.send("say('first')\rslow()\rsay('discarded')\r");
    terminal.expect("RUNNING");
    terminal.send("\x03");
    terminal.expect("interrupted!");
    terminal.expect(READING);
    terminal.send("\x1b[A\x1b[A\r");
    assert!(!terminal.expect("FIRST").contains("DISCARDED"));
}

#[test]
fn the_prompt_steps_past_a_line_that_has_not_ended() {
    let mut terminal = Terminal::new();
    terminal.send("io.write(('open'):upper()) x = 1\r");
    terminal.expect("OPEN");
    assert_eq!(terminal.expect(READING), " ".repeat(COLUMNS.into()) + "\r");
}
