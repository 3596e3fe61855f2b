#include "src/checkpoint/files.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <system_error>
#include <utility>

#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

[[noreturn]] void fail_with(int error) {
  fail(ErrorCode::checkpoint, std::generic_category().message(error));
}

// A link is followed, so that the file it names is the one replaced.
std::string resolve_target(const std::string& path) {
  namespace fs = std::filesystem;
  std::error_code ignored;
  if (path.empty()) fail(ErrorCode::checkpoint, "the path is empty");
  if (!fs::exists(path, ignored)) return path;
  if (!fs::is_regular_file(path, ignored)) fail(ErrorCode::checkpoint, "it is not a regular file");
  return fs::canonical(path).string();
}

}  // namespace

// The partial file has a fixed name, so killed saves leave at most one. Its lock keeps out a second writer.
ReplacingFile::ReplacingFile(const std::string& path)
    : path_(resolve_target(path)),
      partial_path_(path_ + ".partial"),
      descriptor_(open(partial_path_.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0666)) {
  if (descriptor_ < 0) fail_with(errno);
  const bool taken = flock(descriptor_, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
  struct stat opened{};
  struct stat named{};
  const bool renamed = fstat(descriptor_, &opened) != 0 || stat(partial_path_.c_str(), &named) != 0 ||
                       opened.st_ino != named.st_ino;
  if (taken || renamed || ftruncate(descriptor_, 0) != 0) {
    const int error = errno;
    close(descriptor_);
    if (taken || renamed)
      fail(ErrorCode::checkpoint, "another save is writing it; each rank needs its own path");
    fail_with(error);
  }
  if (stat(path_.c_str(), &named) == 0) fchmod(descriptor_, named.st_mode & 0777U);
}

ReplacingFile::~ReplacingFile() {
  if (!committed_) unlink(partial_path_.c_str());
  close(descriptor_);
}

void ReplacingFile::append(const void* data, std::size_t bytes) {
  for (const auto* next = static_cast<const char*>(data); bytes > 0;) {
    const ssize_t written = ::write(descriptor_, next, bytes);
    if (written < 0 && errno == EINTR) continue;
    if (written < 0) fail_with(errno);
    next += written;
    bytes -= static_cast<std::size_t>(written);
  }
}

void ReplacingFile::flush() {
  if (fsync(descriptor_) != 0) fail_with(errno);
}

void ReplacingFile::commit() {
  if (rename(partial_path_.c_str(), path_.c_str()) != 0) fail_with(errno);
  committed_ = true;
  // Makes the new name outlast a power cut, where the file system can.
  const std::filesystem::path folder = std::filesystem::path(path_).parent_path() / ".";
  const int folder_descriptor = open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (folder_descriptor < 0) return;
  fsync(folder_descriptor);
  close(folder_descriptor);
}

InputFile::InputFile(const std::string& path)
    : descriptor_(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK)) {
  if (descriptor_ < 0) fail_with(errno);
  struct stat status{};
  if (fstat(descriptor_, &status) != 0 || !S_ISREG(status.st_mode)) {
    close(descriptor_);
    fail(ErrorCode::checkpoint, "it is not a regular file");
  }
  size_ = static_cast<std::uint64_t>(status.st_size);
}

InputFile::~InputFile() { close(descriptor_); }

std::size_t InputFile::read_at(std::uint64_t offset, void* data, std::size_t bytes) {
  for (;;) {
    const ssize_t got = pread(descriptor_, data, bytes, static_cast<off_t>(offset));
    if (got >= 0) return static_cast<std::size_t>(got);
    if (errno != EINTR) fail_with(errno);
  }
}

}  // namespace steadyqn::detail
