// The flags, as a table for glibc's argp.
#include "src/runner/command_line.hpp"

#include <argp.h>
#include <strings.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <functional>
#include <limits>
#include <sstream>

#include "src/runner/geometry.hpp"
#include "src/runner/problems/instance.hpp"

namespace runner {
namespace {

/// A flag's argument, which converts itself or says why it cannot.
struct Value {
  std::string flag;
  std::string text;

  [[noreturn]] void refuse(const std::string& rule) const {
    throw std::invalid_argument(flag + " is '" + text + "', but must be " + rule);
  }

  double number() const {
    char* end = nullptr;
    const double value = std::strtod(text.c_str(), &end);
    if (text.empty() || *end != '\0') refuse("a number");
    return value;
  }

  template <class Integer = Index>
  Integer whole() const {
    Integer exact = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), exact);
    if (error == std::errc{} && *end == '\0') return exact;
    const double value = number();  // such as 1e7
    using Limits = std::numeric_limits<Integer>;
    if (value != std::floor(value)) refuse("a whole number");
    if (value < static_cast<double>(Limits::min()) || value >= static_cast<double>(Limits::max())) {
      refuse("from " + std::to_string(Limits::min()) + " to " + std::to_string(Limits::max()));
    }
    return static_cast<Integer>(value);
  }

  std::string path() const {
    if (text.empty()) refuse("a file name");
    return text;
  }

  std::vector<Value> split(char separator) const {
    std::vector<Value> parts;
    std::istringstream stream(text + separator);
    for (std::string each; std::getline(stream, each, separator);)
      parts.push_back({"an entry of " + flag, each});
    return parts;
  }

  template <class Integer>
  std::vector<Integer> wholes(char separator) const {
    std::vector<Integer> list;
    for (const Value& each : split(separator)) list.push_back(each.whole<Integer>());
    return list;
  }

  std::vector<steadyqn::Precision> precisions() const {
    std::vector<steadyqn::Precision> list;
    for (const Value& each : split(',')) list.push_back(steadyqn::parse_precision(each.text));
    return list;
  }
};

struct Flag {
  const char* name;  // null for a heading
  const char* argument;
  const char* help;
  std::function<void(const Value&)> set;
  int letter = 0;
};

Flag heading(const char* text) { return {nullptr, nullptr, text, nullptr}; }

std::vector<Flag> make_flags(Arguments& a) {
  steadyqn::Options& o = a.options;
  using V = const Value&;
  // clang-format off
  return {
      heading("The problem:"),
      {"problem", "NAME", "See `steadyqn list` (quadratic)", [&](V v) { a.task.problem = find_problem(v.text); }, 'p'},
      {"size", "N", "Variables, such as 1e7 (1000)", [&](V v) { a.task.n = v.whole(); }, 'n'},
      {"copies", "K", "Minimize the sum of K independent copies (1)", [&](V v) { a.task.copies = v.whole(); }},
      {"noise", "A", "Add uniform noise in +-A to f and to each entry of g", [&](V v) { a.task.noise = v.number(); }},
      {"seed", "S", "Of that noise (0)", [&](V v) { a.task.seed = v.whole<std::uint64_t>(); }},
      {"lower", "B", "A lower bound on every variable", [&](V v) { o.lower = v.number(); }},
      {"upper", "B", "An upper bound on every variable", [&](V v) { o.upper = v.number(); }},
      {"l1", "W", "Add W times the sum of |x| to f", [&](V v) { o.l1 = v.number(); }},

      heading("Where the variables lie:"),
      {"grid", "SHAPE", "Such as 3x256x256, or none (the problem's own grid, if it has one)", [&](V v) {
         a.without_grid = strcasecmp(v.text.c_str(), "none") == 0;
         a.grid.shape = a.without_grid ? std::vector<Index>{} : v.wholes<Index>('x');
       }},
      {"axes", "LIST", "The spatial axes of SHAPE, such as 1,2 (all)", [&](V v) { a.grid.axes = v.wholes<int>(','); }},
      {"periodic", "LIST", "Those that wrap around (none)", [&](V v) { a.grid.periodic = v.wholes<int>(','); }},
      {"points", "FILE", "A line of 1 to 3 coordinates for each row of x", [&](V v) { o.points = read_points(v.path()); }},
      {"cells", "FILE", "A line of nodes for each cell of a mesh", [&](V v) { o.cells = read_cells(v.path()); }},
      {"cell-base", "B", "What those count from, 0 or 1 (whichever fits)", [&](V v) {
         a.cell_base = v.whole<int>();
         if (a.cell_base != 0 && a.cell_base != 1) v.refuse("0 or 1");
       }},

      heading("The method:"),
      {"method", "NAME", "adaptive (default), paper, paper-ms, lbfgs or lbfgs-ms",
       [&](V v) { a.method = steadyqn::parse_method(v.text); }},
      {"memory", "M", "Curvature pairs (10)", [&](V v) { o.memory = v.whole<int>(); }, 'm'},
      {"scaling", "NAME", "The initial matrix: diagonal (learnt; default of adaptive) or scalar",
       [&](V v) { o.scaling = steadyqn::parse_scaling(v.text); }},
      {"max-step", "L", "No variable moves further in one step (no limit)", [&](V v) { o.max_step = v.number(); }},
      {"first-step", "L", "Length of the first trial step (1)", [&](V v) { o.first_step = v.number(); }},
      {"relative-noise", "E", "Tell the solver f's relative error", [&](V v) { o.relative_noise = v.number(); }},
      {"absolute-noise", "A", "Tell the solver f's absolute error", [&](V v) { o.absolute_noise = v.number(); }},

      heading("Stopping:"),
      {"gtol", "TOL", "On the gradient's largest entry (1e-5)", [&](V v) {
         o.gradient_tolerance = v.number();
         o.gradient_tolerance_is_given = true;
       }},
      {"relative-gtol", "TOL", "The same, as a fraction of the first; without --gtol it decides alone (0)",
       [&](V v) { o.relative_gradient_tolerance = v.number(); }},
      {"ftol", "TOL", "On the relative change of f in an iteration (0: off)", [&](V v) { o.f_tolerance = v.number(); }},
      {"max-iterations", "K", "(15000)", [&](V v) { o.max_iterations = v.whole(); }},
      {"max-evaluations", "K", "(no limit)", [&](V v) { o.max_evaluations = v.whole(); }},
      {"max-seconds", "T", "(no limit)", [&](V v) { o.max_seconds = v.number(); }},
      {"patience", "K", "Iterations without progress before noise_floor (500)", [&](V v) { o.patience = v.whole(); }},

      heading("Precisions:"),
      {"precision", "P", "Of the iterate: fp64 (default) or fp32",
       [&](V v) { a.working = steadyqn::parse_precision(v.text); }},
      {"eval-precision", "P", "Of the objective: fp64, fp32, fp16 or bf16; a list such as fp16,fp64 is a ladder",
       [&](V v) { o.evaluation_precisions = v.precisions(); }},
      {"ladder", nullptr, "Climb from fp16 to the iterate's precision", [&](V) { a.ladder = true; }},
      {"history-precision", "P", "Of the pairs: fp64, fp32 or fp16",
       [&](V v) { o.history_precision = steadyqn::parse_precision(v.text); }},
      {"simulate", nullptr, "Round x and g but compute in fp64, as the paper does", [&](V) { a.task.simulate = true; }},

      heading("Hardware:"),
      {"backend", "NAME", "auto (default: the GPU if there is one), cpu or cuda",
       [&](V v) { if (strcasecmp(v.text.c_str(), "auto") != 0) a.backend = steadyqn::parse_backend(v.text); }},
      {"engine", "NAME", "On CUDA: auto (default), cublas or fused", [&](V v) { o.engine = steadyqn::parse_engine(v.text); }},
      {"threads", "T", "On the CPU (all)", [&](V v) { o.threads = v.whole<int>(); }},

      heading("Output and files:"),
      {"json", nullptr, "Print the result as JSON", [&](V) { a.json = true; }},
      {"trace", "FILE", "Write a CSV row for each iteration", [&](V v) { a.trace = v.path(); }},
      {"start-row", nullptr, "Begin the trace with the start, as iteration 0", [&](V) { a.start_row = true; }},
      {"checkpoint", "FILE", "Save the state now and then, and at the end", [&](V v) { a.checkpoint = v.path(); }},
      {"checkpoint-seconds", "T", "Time between saves (600)", [&](V v) {
         a.checkpoint_seconds = v.number();
         if (!(a.checkpoint_seconds >= 0)) v.refuse("at least 0");
       }},
      {"resume", "FILE", "Go on from a checkpoint; repeat the problem, method and precisions",
       [&](V v) { a.resume = v.path(); }},
  };
  // clang-format on
}

constexpr const char* description =
    "Minimizes test problems with steadyqn.\n\n"
    "  run       minimize one problem\n"
    "  compare   one problem across methods and precisions\n"
    "  list      show the problems\n"
    "  info      show the backends, devices and instruction set\v"
    "Exit status of run: 0 converged, 1 stopped otherwise, 2 error. Ctrl-C ends a run with the result so "
    "far.";

// argp takes any prefix that fits one flag. These did, before later flags came to share them.
constexpr std::pair<const char*, const char*> released_abbreviations[] = {
    {"l", "ladder"}, {"f", "first-step"}, {"max-s", "max-seconds"}, {"g", "gtol"}, {"a", "absolute-noise"}};

struct Parser {
  Arguments arguments;
  std::vector<Flag> flags = make_flags(arguments);
  std::exception_ptr failure;

  int key(const Flag& flag) const {
    return flag.letter != 0 ? flag.letter : 256 + static_cast<int>(&flag - flags.data());
  }

  error_t take(int wanted, const char* text) {
    if (wanted == ARGP_KEY_ARG) {
      if (!arguments.command.empty())
        throw std::invalid_argument(std::string("unexpected argument '") + text + "'");
      arguments.command = text;
      return 0;
    }
    for (const Flag& flag : flags) {
      if (flag.name == nullptr || key(flag) != wanted) continue;
      flag.set({flag.letter == 'n' ? "n" : std::string("--") + flag.name, text != nullptr ? text : ""});
      return 0;
    }
    return ARGP_ERR_UNKNOWN;
  }
};

// Exceptions must not pass through argp, which is C.
error_t on_key(int key, char* text, argp_state* state) {
  auto& parser = *static_cast<Parser*>(state->input);
  try {
    return parser.take(key, text);
  } catch (...) {
    parser.failure = std::current_exception();
    return EINVAL;
  }
}

}  // namespace

Arguments parse_command_line(int argc, char** argv) {
  Parser parser;
  std::vector<argp_option> table;
  table.reserve(parser.flags.size() + std::size(released_abbreviations) + 1);
  for (const Flag& flag : parser.flags) {
    table.push_back({flag.name, flag.name != nullptr ? parser.key(flag) : 0, flag.argument, 0, flag.help, 0});
  }
  for (const auto& [abbreviation, name] : released_abbreviations) {
    const auto is_named = [name = name](const Flag& flag) {
      return flag.name != nullptr && flag.name == std::string(name);
    };
    const Flag& flag = *std::find_if(parser.flags.begin(), parser.flags.end(), is_named);
    table.push_back({abbreviation, parser.key(flag), flag.argument, OPTION_HIDDEN, nullptr, 0});
  }
  table.push_back({});
  argp_err_exit_status = 2;
  argp_program_version_hook = [](FILE* out, argp_state*) {
    std::fprintf(out, "steadyqn %s\n", steadyqn::cpu_info().version.c_str());
  };
  const argp syntax{table.data(), on_key, "COMMAND", description, nullptr, nullptr, nullptr};
  argp_parse(&syntax, argc, argv, 0, nullptr, &parser);
  if (parser.failure) std::rethrow_exception(parser.failure);
  return parser.arguments;
}

}  // namespace runner
