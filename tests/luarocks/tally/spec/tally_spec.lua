describe("tally", function()
  it("runs on perilune", function()
    assert.is_function(require("perilune.workers").spawn)
  end)

  it("adds in C", function()
    assert.are.equal(6, require("tally").sum { 1, 2, 3 })
  end)

  it("raises the errors of C", function()
    assert.error_matches(function() require("tally").sum { "one" } end, "number expected, got string")
  end)
end)
