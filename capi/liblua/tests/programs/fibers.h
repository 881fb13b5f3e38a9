/* Fibers on stacks that the program makes itself. */

#include <ucontext.h>

typedef struct {
  ucontext_t context;
  void (*body)(int);
  int number, is_done;
} Fiber;

static ucontext_t scheduler;
static Fiber *running;

static inline void fiber_main(void) {
  running->body(running->number);
  running->is_done = 1;
}

static inline void fiber_make(Fiber *fiber, void *stack, size_t size, void (*body)(int), int number) {
  getcontext(&fiber->context);
  fiber->context.uc_stack.ss_sp = stack;
  fiber->context.uc_stack.ss_size = size;
  fiber->context.uc_link = &scheduler;
  makecontext(&fiber->context, fiber_main, 0);
  fiber->body = body;
  fiber->number = number;
  fiber->is_done = 0;
}

static inline void fiber_run(Fiber *fiber) {
  running = fiber;
  swapcontext(&scheduler, &fiber->context);
}

static inline void fiber_pause(void) { swapcontext(&running->context, &scheduler); }
