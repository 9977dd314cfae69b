// The vendors' cells that the top levels instantiate. Those with no body are played from Python.

module IBUF(input I, output O); assign O = I; endmodule
module IBUFDS(input I, input IB, output O); assign O = I & ~IB; endmodule
module OBUFT(input I, input T, output O); assign O = I & ~T; endmodule
module IB(input I, output O); assign O = I; endmodule
module OBZ(input I, input T, output O); assign O = I & ~T; endmodule
module BUFG(input I, output O); assign O = I; endmodule
module STARTUPE2(output EOS); assign EOS = 1; endmodule
module SGSR(input CLK, input GSR); endmodule

module BUFGCTRL #(parameter SIM_DEVICE = "") (
    input I0, S0, CE0, IGNORE0, I1, S1, CE1, IGNORE1, output O);
  assign O = I0 & S0 & CE0;
endmodule

module FD1S3AX #(parameter GSR = "") (input CK, D, output reg Q = 0);
  always @(posedge CK) Q <= D;
endmodule

module FDCE(input C, CE, CLR, D, output reg Q = 0);
  always @(posedge C or posedge CLR) if (CLR) Q <= 0; else if (CE) Q <= D;
endmodule

module FDPE #(parameter INIT = 1) (input C, CE, PRE, D, output reg Q = INIT);
  always @(posedge C or posedge PRE) if (PRE) Q <= 1; else if (CE) Q <= D;
endmodule

module ODDR #(parameter DDR_CLK_EDGE = "OPPOSITE_EDGE", parameter INIT = 0) (
    input C, CE, R, S, D1, D2, output reg Q = INIT);
  reg second = INIT;
  always @(posedge C) second <= D2;
  always @(posedge C or negedge C) Q <= C ? D1 : DDR_CLK_EDGE == "SAME_EDGE" ? second : D2;
endmodule

// An output whose divider is 0 is not used.
module PLLE2_BASE #(
    parameter real CLKIN1_PERIOD = 0, CLKOUT0_PHASE = 0, CLKOUT1_PHASE = 0, CLKOUT2_PHASE = 0,
    parameter real CLKOUT3_PHASE = 0, CLKOUT4_PHASE = 0,
    parameter integer CLKFBOUT_MULT = 5, CLKOUT0_DIVIDE = 0, CLKOUT1_DIVIDE = 0, CLKOUT2_DIVIDE = 0,
    parameter integer CLKOUT3_DIVIDE = 0, CLKOUT4_DIVIDE = 0
) (input CLKIN1, CLKFBIN, RST, PWRDWN,
   output reg CLKFBOUT, LOCKED, CLKOUT0, CLKOUT1, CLKOUT2, CLKOUT3, CLKOUT4);
  integer degrees0 = $rtoi(CLKOUT0_PHASE + 360);
  integer degrees1 = $rtoi(CLKOUT1_PHASE + 360);
  integer degrees2 = $rtoi(CLKOUT2_PHASE + 360);
  integer degrees3 = $rtoi(CLKOUT3_PHASE + 360);
  integer degrees4 = $rtoi(CLKOUT4_PHASE + 360);
endmodule

module XADC #(parameter [15:0] INIT_40 = 0, INIT_41 = 0, INIT_42 = 16'h0800) (
    input DCLK, RESET, CONVST, CONVSTCLK, VP, VN, DEN, DWE, input [6:0] DADDR,
    input [15:0] VAUXP, VAUXN, DI, output reg EOC, DRDY, output reg [15:0] DO);
endmodule

// LEN and SIZE have AXI4's widths, which cocotbext-axi requires; the Zynq's are their low bits.
`define GP(n) \
    input MAXIGP``n``ACLK, MAXIGP``n``AWREADY, MAXIGP``n``ARREADY, MAXIGP``n``WREADY, \
    input MAXIGP``n``BVALID, MAXIGP``n``RVALID, MAXIGP``n``RLAST, \
    input [1:0] MAXIGP``n``BRESP, MAXIGP``n``RRESP, \
    input [11:0] MAXIGP``n``BID, MAXIGP``n``RID, \
    input [31:0] MAXIGP``n``RDATA, \
    output reg MAXIGP``n``AWVALID, MAXIGP``n``ARVALID, MAXIGP``n``WVALID, MAXIGP``n``WLAST, \
    output reg MAXIGP``n``BREADY, MAXIGP``n``RREADY, \
    output reg [1:0] MAXIGP``n``AWBURST, MAXIGP``n``ARBURST, \
    output reg [2:0] MAXIGP``n``AWSIZE, MAXIGP``n``ARSIZE, \
    output reg [3:0] MAXIGP``n``WSTRB, \
    output reg [7:0] MAXIGP``n``AWLEN, MAXIGP``n``ARLEN, \
    output reg [11:0] MAXIGP``n``AWID, MAXIGP``n``ARID, \
    output reg [31:0] MAXIGP``n``AWADDR, MAXIGP``n``ARADDR, MAXIGP``n``WDATA

module PS7(`GP(0), `GP(1), output [3:0] FCLKCLK);
  reg fclk0;
  assign FCLKCLK = {3'b0, fclk0};
endmodule
