// Spreading independent rows over a few threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>

#ifdef __linux__
#include <sched.h>
#endif

#include "support/denormals.h"

namespace phasenoise {

inline size_t usable_cores() {
#ifdef __linux__
  cpu_set_t cores;
  if (sched_getaffinity(0, sizeof(cores), &cores) == 0) return CPU_COUNT(&cores);
#endif
  return std::thread::hardware_concurrency();
}

inline std::atomic<size_t> thread_limit{0};  // 0 for the default
inline thread_local bool works_alone = false;  // for threads that have their share already

inline size_t most_threads() {
  if (works_alone) return 1;
  constexpr size_t kByDefault = 4;  // beyond this, Python sets the pace
  const size_t limit = thread_limit;
  return limit ? limit : std::clamp<size_t>(usable_cores(), 1, kByDefault);
}

constexpr size_t kOutputsPerThread = 1 << 15;  // fewer would not pay for starting it

// How many threads are worth using for `rows` that make `outputs` values in all.
inline size_t count_shares(size_t rows, size_t outputs) {
  const size_t worthwhile = std::min(rows, outputs / kOutputsPerThread);
  return worthwhile < 2 ? 1 : std::min(worthwhile, most_threads());
}

struct RowQueue {
  std::atomic<size_t> next{0};
  std::mutex mutex;
  std::condition_variable progress;
  size_t done = 0;
  std::exception_ptr error;
};

// Calls work(row) for each row below `rows`, each of which makes about `outputs` values.
//
// The caller waits for rows, not for threads: on a busy machine, a helper that starts late finds
// nothing left, touches only the queue that it shares, and has held nobody up.
template <class Work>
void for_each_row(size_t rows, size_t outputs, const Work& work) {
  const auto queue = std::make_shared<RowQueue>();
  const auto take_rows = [queue, rows, task = &work] {
    const FlushDenormals flush;
    size_t taken = 0;
    std::exception_ptr error;
    for (size_t row; (row = queue->next++) < rows; ++taken) {
      try {
        (*task)(row);
      } catch (...) {
        error = std::current_exception();
      }
    }
    const std::lock_guard lock(queue->mutex);
    queue->done += taken;
    if (error) queue->error = error;
    queue->progress.notify_one();
  };
  const size_t threads = count_shares(rows, rows * outputs);
  try {
    for (size_t i = 1; i < threads; ++i) std::thread(take_rows).detach();
  } catch (const std::system_error&) {
    // The caller does the rows of threads that cannot be started.
  }
  take_rows();
  std::unique_lock lock(queue->mutex);
  queue->progress.wait(lock, [&] { return queue->done == rows; });
  if (queue->error) std::rethrow_exception(queue->error);
}

}  // namespace phasenoise
